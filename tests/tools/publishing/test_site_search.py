"""What the site's search is given to look through. tests/book/test_site.py tries its ranking."""

from spinlib.tools.publishing.search import Section, sections_of

PAGE = r"""
<nav><p>A menu</p></nav>
<article><section id="rings">
  <h1>3. Rings<a class="headerlink">#</a></h1>
  <p>A spin turns by <span class="math">\(\gamma B_1\)</span>,
     or <span class="math">\(\frac{a}{b}\)</span> as in</p>
  <div class="math">\[x = y \tag{3.1}\]</div>
  <details><summary><p>Show the code</p></summary><pre>pixels = 128</pre></details>
  <section id="depth">
    <h2>Depth</h2>
    <table><tr><td><p>Set <code>height_nm</code></p></td><td></td><td>30</td></tr></table>
    <figure><label>B1</label><figcaption>A ring.</figcaption></figure>
    <details class="spin-answer"><p>It is 42.</p></details>
    <dl class="py"><dt class="sig" id="spinlib.simulate">simulate(spins)</dt>
      <dd><p>Draw a map.</p></dd></dl>
  </section>
</section></article>
"""


def test_each_section_keeps_its_own_prose_and_no_code_or_answer():
    assert sections_of(PAGE, "rings.html") == [
        Section("rings.html", "3. Rings", passages=["A spin turns by γ B1, or … as in Eq. (3.1)"]),
        Section("rings.html#depth", "3. Rings", "Depth", False, ["Set height_nm · 30", "A ring."]),
        Section("rings.html#spinlib.simulate", "3. Rings", "simulate", True, ["Draw a map."]),
    ]


def test_a_page_with_no_title_is_left_out():
    assert sections_of("<article><p>Moved.</p></article>", "index.html") == []
