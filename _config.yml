title: Locating single electron spins
author: the spinlib authors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", "**/.*", "_build", "dist", "README.md", "spinlib", "tests", "benchmarks"]

# Give your repository's address, and each page gets buttons for its source and for Binder.
repository:
  url: ""
  branch: main
launch_buttons:
  notebook_interface: jupyterlab

execute:
  execute_notebooks: force
  timeout: 900
  stderr_output: remove

parse:
  myst_enable_extensions: [amsmath, colon_fence, dollarmath]

bibtex_bibfiles: [book/references.bib]

sphinx:
  recursive_update: true  # or the theme's options below would wipe out the repository's
  extra_extensions:
    - sphinx-mathjax-offline  # the default loads MathJax from the network
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx.ext.viewcode
    - spinlib.tools.publishing.links  # citations, and mentions of equations and figures
    - spinlib.tools.publishing.source  # source.zip, the example files, and buttons for a repository
    - spinlib.tools.publishing.listings  # pages for the code and tests that chapters link to
    - spinlib.tools.publishing.solutions  # an exercise's working above its code
    - spinlib.tools.publishing.search  # the prose that the search page looks through
  config:
    autodoc_typehints: none
    bibtex_default_style: plain
    bibtex_reference_style: round
    default_role: code
    html_static_path: [book/_static]
    html_css_files: [book.css, microscope/microscope.css]
    html_js_files:
      - [reading/drawers.js, {defer: defer}]
      - [reading/equations.js, {defer: defer}]
      - [reading/figures.js, {defer: defer}]
      - [reading/printing.js, {defer: defer}]
    html_theme_options:
      navbar_persistent: []  # or the theme shows a second search bar
      extra_footer: An independent reimplementation of Nguyen and Marohn, arXiv:1802.07247.
    myst_heading_anchors: 3
    nb_code_prompt_hide: Hide the code for this output
    nb_code_prompt_show: Show the code for this output
    nb_execution_raise_on_error: true
    nb_execution_show_tb: true
    nb_render_markdown_format: myst
    # A slider is both a live widget and plain HTML. The site has no kernel, so it takes the HTML.
    nb_ipywidgets_js: {}
    nb_mime_priority_overrides: [[html, text/html, 5]]
    suppress_warnings: [mystnb.unknown_mime_type]  # the JSON form of a chapter's recorded results
