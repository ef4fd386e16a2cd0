# The manual as a site: `pip install -e '.[docs]'`, then `mkdocs serve`, or `mkdocs build` for the files in build/site.
site_name: parakin
site_dir: build/site
use_directory_urls: false  # so that the built files open with no server
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from another site
  navigation_depth: 2
extra_css: [site.css]
hooks: [docs/site_hooks.py]
validation:
  links:
    anchors: warn
    unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false
nav:
  - Home: index.md
  - Start:
      - start/install.md
      - start/tutorial.md
  - How to:
      - how-to/convergence.md
      - how-to/waves.md
      - how-to/electrons-and-ions.md
      - how-to/beams.md
      - how-to/heating.md
      - how-to/runaways.md
      - how-to/magnetic-field.md
      - how-to/heat-flow.md
      - how-to/own-kernel.md
      - how-to/kernel-from-md.md
      - how-to/own-quantities.md
      - how-to/scan.md
      - how-to/host-code.md
      - how-to/cluster.md
      - how-to/scaling.md
  - Reference:
      - reference/cases.md
      - reference/keys.md
      - reference/kernels.md
      - reference/commands.md
      - reference/python.md
      - reference/files.md
      - reference/warnings.md
  - Evidence:
      - evidence/paper.md
      - evidence/checks.md
      - evidence/kernels.md
      - evidence/accuracy.md
      - evidence/speed.md
      - evidence/particle-code.md
  - Method:
      - method/collisions.md
      - method/time.md
      - method/space.md
      - method/species.md
      - method/learning.md
      - method/architecture.md
