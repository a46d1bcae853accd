"""What a container states wins, and nothing else is read in the signal's place.

The map here is square, since only then can a wrong order or another scan's axes pass unseen.
"""

import tracemalloc

import h5py
import numpy as np
import pytest
import xarray as xr
from io_support import lines_of, saved
from scipy.io import savemat
from scipy.sparse import csc_array

from spinlib import InputError, SpinlibWarning, load_scan

pytestmark = pytest.mark.filterwarnings("error::spinlib.SpinlibWarning")

DK, OTHER = np.random.default_rng(0).normal(size=(2, 12, 12)).round(3)
X = np.arange(12) / 2 - 2
Y = np.arange(12) * 0.8 + 10
SCAN = {"dk_aN_per_nm": DK, "x_nm": X, "y_nm": Y}
COARSE = {"dk_aN_per_nm": OTHER, "x_nm": 4 * X, "y_nm": 4 * Y}
BARE = {"unit": "aN/nm", "pixel_nm": (0.5, 0.8), "first_row": "bottom"}
POINTS = dict(zip(SCAN, (a.ravel() for a in (DK, *np.meshgrid(X, Y))), strict=True))


def assert_right(path, **reading):
    scan = load_scan(path, **reading)
    np.testing.assert_allclose(scan.dk_aN_per_nm, DK)
    assert scan.pitch_nm == pytest.approx((0.5, 0.8))


def assert_masked(path):
    """The pixels above 1 are left out, and a warning says why."""
    with pytest.warns(SpinlibWarning) as caught:
        scan = load_scan(path)
    assert "leaves out 27 of 144" in str(caught[0].message)
    np.testing.assert_allclose(scan.dk_aN_per_nm, np.where(DK > 1, np.nan, DK))


def fill(group, tree):
    """A dict is a group, and a key such as "dk@units" an attribute."""
    for key, value in tree.items():
        name, _, attribute = key.partition("@")
        if attribute:
            group[name or "."].attrs[attribute] = value
        elif isinstance(value, dict):
            fill(group.create_group(name), value)
        else:
            group[name] = value


def hdf5(path, tree, **options):
    with h5py.File(path, "w", **options) as file:
        fill(file, tree)
    return path


def mat73(path, tree):
    """A list is a cell or, if it holds dicts, a struct array."""

    def references(items):
        return np.array([[put(refs, str(len(refs)), item).ref] for item in items], h5py.ref_dtype)

    def put(group, name, value):
        if isinstance(value, dict):
            node = group.create_group(name)
            kind = "struct"
            for item in value.items():
                put(node, *item)
        elif isinstance(value, list) and isinstance(value[0], dict):
            node = group.create_group(name)
            kind = "struct"
            for field in value[0]:
                node[field] = references(item[field] for item in value)
                node[field].attrs["H5PATH"] = np.bytes_(node.name)
        elif isinstance(value, list):
            node = group.create_dataset(name, data=references(value))
            kind = "cell"
        else:
            data = np.atleast_2d([*map(ord, value)] if isinstance(value, str) else value).T
            if isinstance(value, str):
                kind = "char"
            elif data.dtype == bool:
                kind = "logical"
            else:
                kind = "double"
            dtype = {"char": "u2", "logical": "u1", "double": "f8"}[kind]
            node = group.create_dataset(name, data=data.astype(dtype))
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        refs = file.create_group("#refs#")
        for item in tree.items():
            put(file, *item)
    return path


def mat5(path, tree, compressed=True):
    def converted(value):
        if isinstance(value, dict):
            return {name: converted(item) for name, item in value.items()}
        if isinstance(value, list) and isinstance(value[0], dict):
            return np.array([tuple(item.values()) for item in value], [(n, "O") for n in value[0]])
        if isinstance(value, list):
            cell = np.empty(len(value), object)
            cell[:] = value
            return cell
        return value

    savemat(path, converted(tree), do_compression=compressed, appendmat=False)
    return path


def flattened(tree, prefix=""):
    for name, value in tree.items():
        is_group = isinstance(value, dict)
        yield from flattened(value, f"{prefix}{name}/") if is_group else [(prefix + name, value)]


def npz(path, tree):
    with path.open("wb") as file:
        np.savez_compressed(file, **dict(flattened(tree)))
    return path


def netcdf(path, tree):
    """Every variable has the dimensions that its name or its shape suggests."""
    groups = {}
    for key, value in flattened(tree):
        group, _, name = key.rpartition("/")
        dimensions = [(), (name[0] + "_",), ("y_", "x_"), ("y_", "x_", "repeat")][np.ndim(value)]
        groups.setdefault(group, {})[name] = dimensions, value
    for n, (group, variables) in enumerate(groups.items()):
        xr.Dataset(variables).to_netcdf(path, "a" if n else "w", group=group, engine="h5netcdf")
    return path


@pytest.fixture(params=[hdf5, mat73, mat5, npz, netcdf])
def write(request, tmp_path):
    return lambda tree: request.param(tmp_path / "scan.bin", tree)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan.h5"


# ---- What the file states


TURNED = SCAN | {"dk_aN_per_nm": DK.T}
STATEMENTS = {
    "NeXus": {"@signal": "dk_aN_per_nm", "@axes": ["x_nm", "y_nm"], "errors_aN_per_nm": OTHER},
    "in bytes": {"@axes": np.array([b"x_nm", b"y_nm"])},
    "one axis": {"@axes": [".", "y_nm"]},
    "indices": {"@axes": ["x_nm", "y_nm"], "@x_nm_indices": 0, "@y_nm_indices": [1]},
    "indices alone": {"@x_nm_indices": 0},
    "old NeXus": {"dk_aN_per_nm@signal": 1, "dk_aN_per_nm@axes": "x_nm:y_nm", "k_Hz": OTHER},
    "labels with units": {"dk_aN_per_nm@DIMENSION_LABELS": ["x, nm", "y, nm"]},
    "dims": {"dk_aN_per_nm@dims": ["x", "y"]},
    "two letters": {"dk_aN_per_nm@axes": "xy"},
    "a stack of one": {"@axes": ["x_nm", "y_nm"], "dk_aN_per_nm": DK.T[:, :, None]},
    "meshes": dict(zip(("X_nm", "Y_nm"), np.meshgrid(X, Y, indexing="ij"), strict=True)),
    "labels": {"dk_aN_per_nm@DIMENSION_LABELS": ["x", "y"]},
    "longer names": {"@axes": ["x_fine_nm", "y_fine_nm"], "x_fine_nm": X, "y_fine_nm": Y}
    | {"x_nm": 4 * X, "y_nm": 4 * Y},
}


@pytest.mark.parametrize("name", STATEMENTS)
def test_a_stated_order_wins(path, name):
    assert_right(hdf5(path, {"entry": TURNED | STATEMENTS[name]}))


@pytest.mark.parametrize("attached", [[0], [1], [0, 1]], ids=str)
@pytest.mark.parametrize("records", [False, True])
def test_one_dimension_scale_is_enough(path, attached, records):
    values = np.rec.fromarrays([DK.T, OTHER], names="dk_aN_per_nm,phase") if records else DK.T
    with h5py.File(path, "w") as file:
        fill(file, {"dk_aN_per_nm": values, "x_nm": X, "y_nm": Y, "log": X, "gone": X})
        for axis in attached:
            file["dk_aN_per_nm"].dims[axis].attach_scale(file[["x_nm", "y_nm"][axis]])
        file["log"].dims[0].attach_scale(file["gone"])
        del file["gone"]
    assert_right(path)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.parametrize("meshes", [False, True])
def test_cf_coordinates(path, engine, meshes):
    x, y = ((("i", "j"), mesh.T) for mesh in np.meshgrid(X, Y)) if meshes else (("i", X), ("j", Y))
    axes = {"x_true_nm": x, "y_true_nm": y, "i": range(12), "j": range(12)}
    xr.Dataset({"dk_aN_per_nm": (("i", "j"), DK.T)}, axes).to_netcdf(path, engine=engine)
    assert_right(path)


@pytest.mark.parametrize("soft", [False, True])
def test_links_give_one_array_several_names(path, soft):
    raw = {"lockin": DK, "lockin@units": "aN/nm", "fast": X, "slow": Y}
    with h5py.File(hdf5(path, {"instrument": raw, "plot": {}, "overview": COARSE}), "a") as file:
        for name, target in {"dk": "lockin", "x_nm": "fast", "y_nm": "slow"}.items():
            target = f"/instrument/{target}"
            file["plot"][name] = h5py.SoftLink(target) if soft else file[target]
        file["plot/top"], file["loop"], file["lost"] = map(h5py.SoftLink, ("/", "/loop", "/no"))
    for channel in ("plot/dk", "instrument/lockin", "dk"):
        assert_right(path, channel=channel)
    with pytest.raises(InputError, match=r"It holds 1: [^,]*, 2: [^,]*\. Choose"):
        load_scan(path)


def test_two_ends_say_which_way_the_axes_run_but_not_the_pixels_size(tmp_path):
    ends = {"dk_aN_per_nm": DK[::-1, ::-1], "x_nm": X[[-1, 0]], "y_nm": Y[[-1, 0]]}
    path = mat5(tmp_path / "a.mat", ends)
    with pytest.raises(InputError, match="--pixel-nm"):
        load_scan(path)
    assert_right(path, pixel_nm=(0.5, 0.8))


@pytest.mark.parametrize("size", [512, 4096, 2**16])
def test_a_user_block_of_any_size(path, size):
    assert_right(hdf5(path, SCAN, userblock_size=size))


@pytest.mark.parametrize(
    ("tree", "cause"),
    [
        ({"@axes": ["z_nm", "x_nm"], "z_nm": Y}, "order is unclear"),
        ({"x_nm@axis": 1, "y_nm@axis": 2}, "order is unclear"),
        ({"@axes": ["y_nm", "x_nm"], "x_nm": np.r_[X, X + 6], "y_nm": np.r_[Y, Y + 9]}, "an x for"),
        ({"@signal": "lockin", "lockin": DK, "lockin@units": "V", "dk_aN_per_nm": [1]}, "is in V"),
    ],
)
def test_a_statement_that_makes_no_map_is_not_bent_into_one(path, tree, cause):
    rival = {"f0_Hz": OTHER} if "lockin" in tree else {}
    with pytest.raises(InputError, match=cause):
        load_scan(hdf5(path, SCAN | rival | tree))


def test_remarks_and_other_arrays_are_no_statement(path):
    remarks = {"@axes": "x, y", "@channel_indices": "all", "photo": np.ones((30, 40, 3))}
    log = {"drift": {"x": np.arange(50), "y": np.arange(50), "t": np.arange(50)}}
    assert_right(hdf5(path, {"map": DK, "x_nm": X, "y_nm": Y} | remarks | log), unit="aN/nm")
    assert_right(hdf5(path, {"gradient_aN_per_nm": DK, "df": OTHER, "log": {"df": X[:5]}}), **BARE)


def test_a_scan_that_never_began_keeps_its_axes(path):
    hdf5(path, {"aborted": COARSE | {"dk_aN_per_nm": np.zeros((0, 12))}, "zoom": {"df_Hz": DK}})
    with pytest.raises(InputError, match="--pixel-nm"):
        load_scan(path)


# ---- Whose axes


ALONE = {"dk_aN_per_nm": DK}
NOT_ITS_AXES = {
    "a sibling's": {"overview": COARSE, "zoom": ALONE},
    "a parent's map's": COARSE | {"zoom": ALONE},
    "a height image's": {"overview": {"z_nm": OTHER, "x_nm": 4 * X, "y_nm": 4 * Y}, "zoom": ALONE},
    "a curve's": {"approach": {"x_nm": 4 * X, "y_nm": 4 * Y, "current": X}, "zoom": ALONE},
    "perhaps another's": {"x_nm": 4 * X, "y_nm": 4 * Y, "old": {"df_Hz": OTHER}, "zoom": ALONE},
    "its own have no unit": {"x_nm": 4 * X, "y_nm": 4 * Y, "zoom": ALONE | {"xs": X, "ys": Y}},
    "its own are nearer": {"x_nm": 4 * X, "y_nm": 4 * Y, "zoom": ALONE | {"x_b": X, "y_b": Y}},
}


@pytest.mark.parametrize("write", [hdf5, mat73, mat5, npz], indirect=True)
@pytest.mark.parametrize("name", NOT_ITS_AXES)
def test_axes_that_may_be_anothers_are_asked_for(write, name):
    """In netCDF a parent's dimension is a statement, so the question does not arise."""
    path = write(NOT_ITS_AXES[name])
    with pytest.raises(InputError, match="--pixel-nm"):
        load_scan(path, channel="zoom/dk_aN_per_nm")
    assert_right(path, channel="zoom/dk_aN_per_nm", **BARE)


@pytest.mark.parametrize(
    ("name", "tag"), [("dk_zoom", "_zoom"), ("dk2", "2"), ("dkZoom", "Zoom"), ("zoom", "_fine")]
)
def test_a_second_map_in_the_group_does_not_take_the_firsts_axes(path, name, tag):
    hdf5(path, SCAN | {f"{name}_aN_per_nm": OTHER, f"x{tag}": X / 4, f"y{tag}": Y / 4})
    assert_right(path, channel="dk")
    with pytest.raises(InputError, match="--pixel-nm"):
        load_scan(path, channel=name)


@pytest.mark.parametrize("name", ["xk", "xcorr", "yields"])
def test_a_vector_that_is_not_in_order_is_no_rival_axis(path, name):
    assert_right(npz(path, SCAN | {"phase": OTHER, name: OTHER[0]}))


@pytest.mark.parametrize("name", ["xfit", "y_model"])
def test_a_steady_vector_with_no_partner_leaves_nameless_images_their_axes(path, name):
    steady = {"x": X, "y": Y}[name[0]] / 4
    npz(path, {"first": DK, "second": OTHER, "x_nm": X, "y_nm": Y, name: steady})
    with pytest.warns(SpinlibWarning, match=f"'{name[0]}_nm' is taken as the axis, not '{name}'"):
        assert_right(path, channel="first", unit="aN/nm")


def test_an_open_grid_of_the_other_order_warns(path):
    assert_right(npz(path, SCAN | {"x_nm": X[None], "y_nm": Y[:, None]}))
    npz(path, {"dk_aN_per_nm": DK.T, "x_nm": X[:, None], "y_nm": Y[None]})
    assert_right(path, layout="transposed")
    with pytest.warns(SpinlibWarning, match="x is a column.*--layout transposed"):
        load_scan(path)


def test_a_column_of_the_one_matrix_among_settings(path):
    block = np.column_stack([POINTS["x_nm"], POINTS["y_nm"], OTHER.ravel(), DK.ravel()])
    npz(path, {"data": block, "gains": np.arange(5.0)})
    with pytest.warns(SpinlibWarning, match="column 1 is taken for x"):
        assert_right(path, unit="aN/nm", xy_unit="nm", channel="column 4")


def test_a_map_does_not_take_the_coordinates_of_anothers_dimensions(path):
    maps = {"dk": (("y_nm", "x_nm"), OTHER), "dk2": (("a", "b"), DK)}
    xr.Dataset(maps, {"x_nm": 4 * X, "y_nm": 4 * Y}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(InputError, match="--pixel-nm"):
        load_scan(path, channel="dk2", unit="aN/nm", layout="matrix")


def test_a_lone_axis_says_which_way_the_map_runs(write):
    sizes = {"pixel_nm": BARE["pixel_nm"]}
    assert_right(write({"dk_aN_per_nm": DK[:, ::-1], "x_nm": X[::-1]}), **BARE)
    assert_right(write({"dk_aN_per_nm": DK[::-1], "y_nm": Y[::-1]}), **sizes)
    with pytest.warns(SpinlibWarning, match="'xs' falls"):
        load_scan(write({"dk_aN_per_nm": DK[:, ::-1], "xs": X[::-1]}), **BARE)


def test_a_lock_ins_x_in_nanometres_says_nothing_of_the_order(path):
    for lock_in in (OTHER, OTHER.T):
        assert_right(hdf5(path, SCAN | {"X_nm": lock_in}))
        assert_right(hdf5(path, ALONE | {"Y_nm": lock_in}), **BARE)


def test_the_edges_of_pixels_give_their_centres(path):
    edges = {"x_nm": np.r_[X, X[-1] + 0.5] - 0.25, "y_nm": np.r_[Y, Y[-1] + 0.8] - 0.4}
    np.testing.assert_allclose(load_scan(hdf5(path, SCAN | edges)).y_nm, Y)


NO_IMAGE = {
    "flat": (npz, DK.ravel()),
    "a cell of lines": (mat5, list(DK)),
    "a group of lines": (hdf5, {f"line{n}": line for n, line in enumerate(DK)}),
    "sparse": (mat5, csc_array(DK)),
    "pickled": (npz, np.array(None)),
    "a link to nothing": (hdf5, h5py.SoftLink("/gone")),
}


@pytest.mark.parametrize("name", NO_IMAGE)
def test_the_last_image_left_does_not_stand_in_for_dk(path, name):
    write, dk = NO_IMAGE[name]
    write(path, {"dk": dk, "topography": DK, "x_nm": X, "y_nm": Y})
    with pytest.raises(InputError, match="'dk.*' is no image"):
        load_scan(path, unit="aN/nm")
    assert_right(path, channel="topography", unit="aN/nm")


@pytest.mark.parametrize("dk", [5.0, DK[0]], ids=["a setting", "a cut"])
def test_a_small_dk_beside_the_only_image_is_no_rival(path, dk):
    assert_right(npz(path, {"dk": dk, "image": DK, "x_nm": X, "y_nm": Y}), unit="aN/nm")


@pytest.mark.parametrize(
    ("more", "reading", "doubt"),
    [
        ({"gains": {"scaling_factor": 1e-3}}, {}, "scaling_factor' is not applied"),
        ({"@axes": ["x_nm", "y_nm"]}, {"layout": "matrix"}, r"indexed \[x, y\]"),
        ({"dk_aN_per_nm@IGORWaveScaling": [[0, 0], [-0.5, 0], [0.8, 0]]}, {}, "Igor recorded"),
    ],
)
def test_a_statement_that_is_not_followed_warns(path, more, reading, doubt):
    with pytest.warns(SpinlibWarning, match=doubt):
        assert_right(hdf5(path, ALONE | more), **BARE | reading)


def test_the_nameless_columns_of_a_pandas_table_are_not_guessed(path):
    block = np.column_stack([POINTS["x_nm"], POINTS["y_nm"], OTHER.ravel(), DK.ravel()])
    hdf5(path, {"frame": {"@pandas_type": "frame", "block0_values": block}})
    reading = {"unit": "aN/nm", "xy_unit": "nm", "channel": "column 4"}
    with pytest.raises(InputError, match="pandas.*to_csv"):
        load_scan(path, **reading)
    assert_right(path, layout="columns", **reading)


@pytest.mark.filterwarnings("ignore:Stored array in format 3.0")
def test_names_with_greek_letters_or_a_slash(path):
    names = "Δk (aN/nm)", "x (nm)", "y (nm)"
    assert_right(npz(path, dict(zip(names, SCAN.values(), strict=True))))
    assert_right(npz(path, {"table": np.rec.fromarrays([*POINTS.values()], names=names)}))


@pytest.mark.parametrize("name", ["scan_angle", "scanAngleDeg", "angle_degrees"])
def test_a_small_matrix_among_the_settings_does_not_hide_their_angle(path, name):
    mat5(path, {"dk": DK, "x_nm": X, "y_nm": Y, "settings": {name: 30.0, "range": np.eye(2)}})
    with pytest.raises(InputError, match="angle is 30"):
        load_scan(path, channel="dk", unit="aN/nm")


def test_each_scan_keeps_its_own_axes_and_angle(write):
    path = write({"temperature": np.ones(3), "one": COARSE | {"angle": 30}, "two": SCAN})
    assert_right(path, channel="two")


# ---- In the signal's place


@pytest.mark.parametrize("unit", ["_aN_per_nm", ""])
def test_a_stack_is_refused_by_name(write, unit):
    stack = np.dstack([DK, OTHER])
    path = write({"x_nm": X, "y_nm": Y, f"dk{unit}": stack, f"sd{unit}": OTHER})
    with pytest.raises(InputError, match=r"'dk\w*' is a stack of shape \(12, 12, 2\)"):
        load_scan(path, unit="aN/nm")
    assert_right(write(SCAN | {"raw_aN_per_nm": stack}))


def test_errors_are_not_read_for_want_of_a_map(write):
    with pytest.raises(InputError, match="may be errors.*--channel"):
        load_scan(write({"x_nm": X, "y_nm": Y, "sd_aN_per_nm": OTHER}))


@pytest.mark.parametrize("kind", ["link", "link by a link", "virtual", "raw"])
@pytest.mark.parametrize("name", ["dk", "data"])
def test_no_other_file_is_read(path, kind, name):
    other = str(hdf5(path.with_name("other.h5"), {name: DK}))
    with h5py.File(hdf5(path, {"x_nm": X, "y_nm": Y, "sd_aN_per_nm": OTHER}), "a") as file:
        if kind == "virtual":
            layout = h5py.VirtualLayout(DK.shape, "f8")
            layout[:] = h5py.VirtualSource(other, name, (12, 12))
            file.create_virtual_dataset(name, layout)
        elif kind == "raw":
            file.create_dataset(name, DK.shape, "f8", external=[(other, 0, DK.nbytes)])
        elif kind == "link":
            file[name] = h5py.ExternalLink(other, name)
        else:
            file["#raw"] = h5py.ExternalLink(other, "/")
            file[name] = h5py.SoftLink(f"#raw/{name}")
    with pytest.raises(InputError, match="only links to" if name == "dk" else "in another file"):
        load_scan(path)
    with pytest.raises(InputError, match="only links to"):
        load_scan(path, channel=name)


@pytest.mark.parametrize("write", [hdf5, mat73, mat5, npz], indirect=True)
def test_channels_are_no_image(write):
    table = np.array([POINTS["x_nm"], POINTS["y_nm"], DK.ravel()])
    with pytest.warns(SpinlibWarning, match="column 1 is taken for x"):
        assert_right(write({"table": table}), unit="aN/nm", xy_unit="nm")
    for narrow in (np.array([DK.ravel(), OTHER.ravel()]), np.c_[DK.ravel(), OTHER.ravel()]):
        with pytest.raises(InputError, match="very narrow"):
            load_scan(write({"table": narrow}), **BARE)


def test_pyusids_table_of_positions_is_not_offered_as_the_map(path):
    places = np.c_[POINTS["x_nm"], POINTS["y_nm"]]
    with h5py.File(hdf5(path, {"Raw": DK.reshape(-1, 1), "Position_Values": places}), "a") as file:
        file["Raw"].attrs.update(units="Hz", Position_Values=file["Position_Values"].ref)
    with pytest.raises(InputError, match="pyUSID.*get_n_dim_form"):
        load_scan(path)


def test_octaves_formats(path):
    def text(name, rows):
        return f"# name: {name}\n# type: matrix\n" + lines_of(rows, " ") + "\n\n"

    one = "# Created by Octave 8.4.0\n" + text("dk", DK)
    assert_right(saved(path.parent, "a.mat", one), **BARE)
    hdf5(path, {"dk": {"@OCTAVE_NEW_FORMAT": 1, "value": DK.T}})
    assert_right(path, layout="transposed", **BARE)
    several = saved(path.parent, "a.mat", one + text("x", [X]))
    for refused in (path, several, saved(path.parent, "b.mat", b"Octave-1-L\0\2\0\0\0dk")):
        with pytest.raises(InputError, match="Octave's.*save -v7"):
            load_scan(refused, **BARE)


# ---- Alike in every container


DEPTHS = {
    "beside it": lambda notes: SCAN | notes,
    "deep": lambda notes: {"night": {"scan": SCAN | notes}},
    "above it": lambda notes: notes | {"night": {"scan": SCAN}},
    "in the settings": lambda notes: {"scan": SCAN, "settings": {"scanner": notes}},
}


@pytest.mark.parametrize("depth", DEPTHS)
def test_a_scan_angle_or_a_mask_as_a_variable(write, depth):
    for angle in (30, "30", np.array([0, 30])):
        with pytest.raises(InputError, match="rotated.*30°"):
            load_scan(write(DEPTHS[depth]({"scan_angle": angle})))
    assert_right(write(DEPTHS[depth]({"scan_angle": 0})))
    for mask in ({"bad": DK > 1}, {"mask": (DK > 1) * 1.0}):
        assert_masked(write(DEPTHS[depth](mask)))


IN_SI = {"df": DK / 1e9, "x": X / 1e9, "y": Y / 1e9}
UNITS = {
    "each its own": {"df_unit": "N/m", "xunits": "m", "unit_y": "m"},
    "one for both axes": {"dfUnits": "N/m", "XYUnits": "m"},
    "in a struct": {"units": {"df": "N/m", "x": "m", "y": "m"}},
    "of the lone channel": {"units": "N/m", "xy_unit": "m"},
    "of the axes": {"units": "m", "df_units": "N/m"},
}


@pytest.mark.parametrize("name", UNITS)
def test_units_as_variables(write, name):
    assert_right(write(IN_SI | UNITS[name]))
    path = write({"scan": IN_SI | UNITS[name]})
    assert_right(path)
    with pytest.warns(SpinlibWarning, match="gives its values in N/m"):
        load_scan(path, unit="aN/nm")
    with pytest.warns(SpinlibWarning, match="spaces . by 0.. nm"):
        load_scan(path, xy_unit="mm")


@pytest.mark.parametrize("write", [hdf5, mat5, npz], indirect=True)
@pytest.mark.parametrize("shape", [(2,), (1, 2)])
def test_a_list_of_units_is_not_spelt_together(write, shape):
    with pytest.raises(InputError, match="no unit of length"):  # and is not in mm
        load_scan(write(IN_SI | {"df_unit": "N/m", "xy_units": np.full(shape, b"m")}))


def test_units_as_a_groups_attributes_yield_to_an_arrays_own(path):
    assert_right(hdf5(path, {"scan": IN_SI | {"@units": "N/m", "@xy_units": "m"}}))
    assert_right(hdf5(path, SCAN | {"@units": "Hz", "@xy_units": "um"}))


@pytest.mark.parametrize("other", [{"dk": OTHER}, {"raw": {"dk": OTHER}}])
def test_a_unit_that_may_be_anothers_is_asked_for(write, other):
    with pytest.raises(InputError, match="'df' has no unit"):
        load_scan(write(IN_SI | {"units": "Hz", "xy_unit": "m"} | other), channel="df")
    with pytest.raises(InputError, match="has no unit.*no unit of length"):
        load_scan(write({"scan": IN_SI, "log": {"units": "Hz", "xy_unit": "m"}}))


@pytest.mark.parametrize("depth", DEPTHS)
def test_the_same_as_an_attribute_or_as_text(path, depth):
    for note in ({"@ScanAngle": 30}, {"@angle_rad": np.pi / 6}, {"scan_angle": "30 deg"}):
        with pytest.raises(InputError, match="rotated.*30°"):
            load_scan(hdf5(path, DEPTHS[depth](note)))
    assert_masked(hdf5(path, DEPTHS[depth]({"@mask": DK > 1})))


@pytest.mark.parametrize("write", [hdf5, mat73, mat5, npz], indirect=True)
@pytest.mark.parametrize("blank", [0, np.nan])
def test_points_and_lines_that_were_never_written(write, blank):
    def until(count, array):
        return np.where((np.indices(array.shape)[0] < count), array, blank)

    with pytest.warns(SpinlibWarning, match="8 of 108"):
        scan = load_scan(write({name: until(100, array) for name, array in POINTS.items()}))
    np.testing.assert_allclose(scan.dk_aN_per_nm.ravel()[:100], DK.ravel()[:100])
    scan = load_scan(write({"dk_aN_per_nm": until(9, DK), "x_nm": X, "y_nm": until(9, Y)}))
    np.testing.assert_allclose(scan.dk_aN_per_nm, DK[:9])


@pytest.mark.parametrize("write", [mat73, mat5], indirect=True)
def test_cells_and_struct_arrays(write):
    path = write(SCAN | {"dk_aN_per_nm": [DK, *[OTHER] * 10]})
    with pytest.raises(InputError, match="1: dk_aN_per_nm/1 .*2: dk_aN_per_nm/2 .*11: "):
        load_scan(path)
    assert_right(path, channel=1)
    path = write({"night": {"scan": [COARSE, SCAN]}})
    for channel in (2, "night/scan/2", "night/scan/2/dk_aN_per_nm"):
        assert_right(path, channel=channel)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("kind", ["f8", "f4", "i1", "u2", "i4", "i8"])
def test_matlabs_elements_are_read_as_scipy_wrote_them(tmp_path, compressed, kind):
    values = (np.random.default_rng(1).random((5, 7)) * 99).astype(kind)
    extras = {"text": "µ", "empty": [[], {}], "none": np.zeros((0, 0)), "z": 1j * X, "s": {"t": {}}}
    path = mat5(tmp_path / "a.mat", extras | {"a": {"b": [values]}}, compressed)
    np.testing.assert_array_equal(load_scan(path, **BARE).dk_aN_per_nm, values)
    with pytest.raises(InputError, match="complex"):
        load_scan(mat5(path, {"dk": 1j * DK}), **BARE)


# ---- LabVIEW


def lvm(folder, segments):
    """Each segment is a dict of columns, by "name|unit"."""
    rows = [["LabVIEW Measurement", ""], ["Separator", "Tab"], ["***End_of_Header***", ""]]
    for columns in segments:
        names, units = zip(*(key.split("|") for key in columns), strict=True)
        rows += [["Y_Unit_Label", *units], ["***End_of_Header***"], ["X_Value", *names, "Comment"]]
        rows += [[n, *row] for n, row in enumerate(zip(*columns.values(), strict=True))]
    return saved(folder, "a.lvm", lines_of(rows, "\t"))


def test_labviews_lines_under_one_header_are_refused_by_name(tmp_path):
    with pytest.raises(InputError, match="lines are not marked.*header for each line"):
        load_scan(lvm(tmp_path, [{"dk|aN/nm": DK.ravel()}]), **BARE)


def test_labviews_names_and_units(tmp_path):
    x = POINTS["x_nm"] / 1e3
    y = POINTS["y_nm"]
    dk = DK.ravel()
    named = {"Piezo Y|nm": y, "Piezo X|um": x, "dk (aN/nm)|": dk, "Dev1/ai0|Volts": dk + 1}
    assert_right(lvm(tmp_path, [named]))
    assert_right(lvm(tmp_path, [named]), channel="dk (aN/nm)")
    with pytest.warns(SpinlibWarning, match="'fast' is taken as x"):
        assert_right(lvm(tmp_path, [{"fast|um": x, "slow|nm": y, "dk|aN/nm": dk}]))
    with pytest.warns(SpinlibWarning, match="'Y_set' is taken as y"):
        assert_right(lvm(tmp_path, [{"Y_set|nm": y, "X_set|um": x, "dk|aN/nm": dk}]))
    halves = {"x|um": x[:72], "y|nm": y[:72]}, {"x|um": x[72:], "y|nm": y[72:]}
    changed = halves[0] | {"dk|aN/nm": dk[:72]}, halves[1] | {"dk|fN/nm": dk[72:] / 1e3}
    with pytest.raises(InputError, match="segments differ"):
        load_scan(lvm(tmp_path, changed))


def test_labviews_segments_as_lines_and_its_channels_as_columns(tmp_path):
    for more in ({}, {"Amplitude|nm": Y}, {"X|V": OTHER[0], "Y|V": OTHER[1]}):
        assert_right(lvm(tmp_path, [{"dk|aN/nm": line} | more for line in DK]), **BARE)
    blocks = [{f"Untitled {n}|": c for n, c in enumerate(part.T)} for part in np.split(DK, 3)]
    assert_right(lvm(tmp_path, blocks), **BARE)
    for count in (12, 144):
        channels = {"dk|aN/nm": DK.ravel()[:count], "R|V": OTHER.ravel()[:count]}
        with pytest.raises(InputError, match="is a list"):
            load_scan(lvm(tmp_path, [channels]), **BARE)


def test_labviews_direction_of_each_line_and_the_unit_of_a_matrix(tmp_path):
    ways = [1, -1] * 6
    to_and_fro = [
        {"x|nm": X[::way], "dk|aN/nm": dk[::way]} for dk, way in zip(DK, ways, strict=True)
    ]
    assert_right(lvm(tmp_path, to_and_fro), **BARE)
    matrix = {f"Line {n}|fN/nm": column / 1e3 for n, column in enumerate(DK.T)}
    assert_right(lvm(tmp_path, [matrix]), **BARE | {"unit": None})
    path = lvm(tmp_path, [{"dk|aN/nm": line} for line in DK])
    path.write_text(path.read_text().replace("Y_Unit", "Delta_X\t-0.5\nY_Unit"))
    with pytest.raises(InputError, match="X_Value falls"):
        load_scan(path, **BARE)


# ---- Limits


def declared(shape, dtype="f8", **storage):
    def write(path):
        with h5py.File(path, "w") as file:
            made = file.create_dataset("dk_aN_per_nm", shape, dtype, **storage)
            made.id.write_direct_chunk((0,) * len(shape), b"never unpacked")
            if len(shape) == 1:
                file["x_nm"], file["y_nm"] = (file.create_dataset(None, shape, "f8") for _ in "xy")

    return write


WIDE = np.dtype([("dk_aN_per_nm", "f8"), ("trace", "f8", 4096)])
GZIP = {"compression": "gzip"}
TOO_LARGE = {
    "shape": declared((8192, 8192), chunks=(64, 64), **GZIP),
    "points": declared((2**24,), chunks=(64,), **GZIP),
    "chunk": declared((12, 12), chunks=(2**14, 2**14), maxshape=(None, None), **GZIP),
    "many chunks": declared((4096, 4096), chunks=(1, 1), **GZIP),
    "records": declared((512, 512), WIDE, chunks=(8, 8), **GZIP),
    "struct": lambda path: mat5(path, {"scan": SCAN | {"log": np.zeros(4 * 10**8, "u1")}}),
    "archive": lambda path: npz(path, {"scan": np.zeros((110, 110), WIDE)}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TOO_LARGE)
def test_limits_come_before_memory(path, name):
    TOO_LARGE[name](path)
    tracemalloc.start()
    with pytest.raises(InputError, match="limit"):
        load_scan(path, **BARE)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert path.stat().st_size < 2**20
    assert peak_bytes < 2**24


def test_only_the_wanted_column_of_records_is_read(path):
    records = np.zeros((12, 12), WIDE)
    records["dk_aN_per_nm"] = DK
    assert_right(hdf5(path, {"scan": records, "x_nm": X, "y_nm": Y}))
    with h5py.File(path, "w") as file:
        file.create_dataset("scan", (512, 512), WIDE, chunks=(1, 1))
    with pytest.warns(SpinlibWarning, match="never written"):
        assert load_scan(path, **BARE).dk_aN_per_nm.shape == (512, 512)


# ---- Masks, scaling and gathering


@pytest.mark.parametrize(
    "mask",
    [
        {"valid": DK <= 1},
        {"good_pixel_mask": (DK <= 1).astype("u1")},
        {"pixel_mask": (DK > 1) * 4},
        {"mask": np.where(DK > 1, np.nan, 1)},
        {"dk_mask": DK > 1, "topography": OTHER, "topography_mask": OTHER > 0},
    ],
    ids=lambda mask: next(iter(mask)),
)
def test_a_masks_name_says_which_pixels_it_keeps(path, mask):
    assert_masked(hdf5(path, SCAN | mask))


def test_a_mask_follows_its_own_dimensions_and_may_be_a_tables_column(path):
    arrays = {"dk_aN_per_nm": (("y_nm", "x_nm"), DK), "mask": (("x_nm", "y_nm"), DK.T > 1)}
    xr.Dataset(arrays, {"x_nm": X, "y_nm": Y}).to_netcdf(path, engine="h5netcdf")
    assert_masked(path)

    columns = POINTS | {"valid": 1 * (DK.ravel() <= 1)}
    assert_masked(hdf5(path, columns))
    rows = zip(*columns.values(), strict=True)
    assert_masked(saved(path.parent, "a.csv", lines_of([columns, *rows])))
    rows = zip(*POINTS.values(), DK.ravel() > 1, strict=True)
    assert_masked(saved(path.parent, "b.csv", lines_of([[*POINTS, "mask"], *rows])))
    rows = [(*row, "") for row in zip(*POINTS.values(), strict=True)]
    assert_right(saved(path.parent, "c.csv", lines_of([[*POINTS, "valid"], *rows])))


def test_a_mask_whose_sense_is_unclear_is_not_guessed(path):
    with pytest.raises(InputError, match="marks 81% of the readings.*valid"):
        load_scan(hdf5(path, SCAN | {"mask": DK <= 1}))
    with pytest.warns(SpinlibWarning, match="'feedback' may be a mask, but is not applied"):
        assert_right(hdf5(path, SCAN | {"feedback": DK > 1}))


NXDATA = {"@NX_class": "NXdata", "@signal": "dk", "@axes": ["y_nm", "x_nm"], "x_nm": X, "y_nm": Y}
NXDATA |= {"dk": np.round(1000 * DK + 400).astype("i2"), "dk@units": "aN/nm"}


@pytest.mark.parametrize(
    "scaling",
    [
        {"dk_scaling_factor": 1e-3, "dk_offset": -400},
        {"scaling_factor": [1e-3], "offset": -400, "phase": OTHER},
        {"dk@scaling_factor": 1e-3, "dk@offset": -400},
        {"dk_scaling_factor": np.full(DK.shape, 1e-3), "dk_offset": -400},
        {"dk": DK + 3, "dk_offset": -3, "x_nm": np.arange(12), "x_nm_scaling_factor": 0.5},
    ],
    ids=["named", "plain", "attributes", "for each pixel", "an axis"],
)
def test_nexus_adds_the_offset_and_then_scales(path, scaling):
    assert_right(hdf5(path, {"data": NXDATA | scaling}))


def test_scaling_outside_nexus_is_announced_and_a_lone_offset_is_not_one(path):
    with pytest.warns(SpinlibWarning, match="is multiplied by 'scaling_factor'"):
        assert_right(hdf5(path, SCAN | {"dk_aN_per_nm": 4 * DK, "scaling_factor": 0.25}))
    assert_right(hdf5(path, SCAN | {"offset": 5.0}))
    with pytest.raises(InputError, match="neither one number nor"):
        load_scan(hdf5(path, NXDATA | {"dk_scaling_factor": "high"}))


@pytest.mark.parametrize("name", ["scan_angle_x", "scan_angle_y", "ScanRotationX"])
def test_a_scan_angle_for_each_axis(path, name):
    with pytest.raises(InputError, match="rotated.*30°"):
        load_scan(hdf5(path, {"data": SCAN, "scan_region": {name: 30.0}}))


@pytest.mark.parametrize("by_scales", [False, True])
def test_two_stated_orders_are_refused_until_the_layout_is_given(path, by_scales):
    indices = {} if by_scales else {"@x_nm_indices": 0, "@y_nm_indices": 1}
    for layout, stored in (("matrix", SCAN), ("transposed", TURNED)):
        with h5py.File(hdf5(path, stored | {"@axes": ["y_nm", "x_nm"]} | indices), "a") as file:
            if by_scales:
                file["dk_aN_per_nm"].dims[0].attach_scale(file["x_nm"])
        with pytest.raises(InputError, match="two orders.*--layout"):
            load_scan(path)
        assert_right(path, layout=layout)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.parametrize("order", ["stage_y stage_x", "stage_x stage_y"])
def test_compression_by_gathering(path, engine, order):
    is_measured = np.arange(144).reshape(12, 12) < 140
    turn = np.transpose if order.startswith("stage_x") else np.asarray
    indices = np.flatnonzero(turn(is_measured))
    axes = {"index": ("index", indices, {"compress": order})}
    axes |= {name: (name, one, {"units": "nm"}) for name, one in (("stage_x", X), ("stage_y", Y))}
    signal = ("index", turn(DK).ravel()[indices], {"units": "aN/nm"})
    xr.Dataset({"lockin": signal}, axes).to_netcdf(path, engine=engine)

    with pytest.warns(SpinlibWarning, match="4 of 144 pixels are missing"):
        scan = load_scan(path)
    np.testing.assert_allclose(scan.dk_aN_per_nm, np.where(is_measured, DK, np.nan))
    np.testing.assert_allclose(scan.y_nm, Y)


def test_a_labber_log_is_named(path):
    hdf5(path, {"Data": {"@Step dimensions": [12, 12], "Data": np.ones((12, 3, 12))}})
    with pytest.raises(InputError, match="Labber.*Export"):
        load_scan(path)
