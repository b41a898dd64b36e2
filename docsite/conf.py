"""Sphinx's settings. The site must work from a folder, so it loads nothing from outside and fetches nothing."""

project = "jaxmoo"
extensions = ["myst_parser"]
source_suffix = {".md": "markdown"}
myst_heading_anchors = 6
smartquotes = False  # they would turn the two hyphens of a flag into a dash

html_theme = "furo"
html_title = "jaxmoo"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = html_show_copyright = html_show_sphinx = html_use_index = False
html_show_search_summary = False  # a summary is fetched, which browsers refuse for a file
