"""The field's other formats, known by how they begin, so that a refusal can say what to export.

The signatures of the microscopes' formats are those that Gwyddion 2.62 registers.
"""

import re

from spinlib.errors import InputError

VIA_GWYDDION = "Open it in Gwyddion, and save it as .gwy."
_OTHERS = {
    VIA_GWYDDION: {
        "a WSxM image": rb"WSxM file copyright[^\n]*\s+SxM Image",
        "a Bruker Nanoscope scan": rb"[\\?]\*(EC )?File list",
        "an RHK scan": rb"(..)?S\0?T\0?i\0?M\0?a\0?g\0?e",
        "an Omicron MATRIX file": rb"ONTMATRX|FLAT0100",
        "an Omicron SCALA header": rb";.{,160}Omicron SPM Control",
        "a Createc scan": rb"\[Param(eter|et32|co32)\]\s+DAC-Type",
        "a Nanosurf scan": rb"\[DataSet\]",
        "an NT-MDT file": rb"\x01\xb0\x93\xff",
        "an Anfatec header": rb".{,160};ANFATEC Parameterfile",
        "a Molecular Imaging scan": rb"fileType +Image|UK SOFT",
        "a Unisoku header": rb":STM data",
        "a BCR image": rb"f\0?i\0?l\0?e\0?f\0?o\0?r\0?m\0?a\0?t[ =\0]+b\0?c\0?r",
        "an ISO 28600 scan": rb"ISO/TC 201 SPM",
        "a Digital Surf file": rb"DIGITAL SURF",
        "a Gwyddion XYZ field": rb"Gwyddion XYZ Field",
        "an NRRD image": rb"NRRD000",
        "an Igor binary wave": rb"(\0[\x01-\x05]|[\x01-\x05]\0).*\.ibw\Z",
        "a TIFF image, as JPK, Park and JEOL instruments write": rb"II[*+]\0|MM\0[*+]",
    },
    "Export the map as HDF5, or as text columns x, y and value.": {
        "Igor text": rb"IGOR\s*[\r\n]",
        "an Igor experiment": rb".*\.pxp\Z",
        "a Nanonis grid of spectra": rb"Grid dim=",
        "a LabVIEW TDMS file": rb"TDS[mh]",
        "an Origin project": rb"CPYU?A ",
        "an HDF4 file": rb"\x0e\x03\x13\x01",
        "a FITS image": rb"SIMPLE  =",
        "a Parquet table": rb"PAR1.\0",
        "an Excel 97 workbook": rb"\xd0\xcf\x11\xe0",
        "a Python pickle, which is never loaded": rb"\x80[\x02-\x05]",
        "a binary picture, without values": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|BM.{4}\0{4}|%PDF",
    },
    "Convert it with: nccopy -k nc4 OLD.nc NEW.nc": {"netCDF in its CDF-5 form": rb"CDF\x05"},
    "Unpack it first.": {"compressed": rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd"},
    "Download the file itself.": {
        "a web page": rb"(?i:\s*<(!doctype )?html)",
        "a Git LFS pointer": rb"version https://git-lfs",
    },
}


def refuse_other_format(start: bytes, suffix: str) -> None:
    """Name the format of a file with this `start`, if it is one that spinlib does not read."""
    for advice, signatures in _OTHERS.items():
        for name, signature in signatures.items():
            if re.match(signature, start + suffix.encode(errors="replace"), re.DOTALL):
                raise InputError(f"It is {name}. spinlib does not read that. {advice}")
