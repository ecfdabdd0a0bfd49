site_name: jaxcpd
strict: true
hooks: [docs/hooks.py]
exclude_docs: "*.py\n__pycache__/"

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

extra_css: [style.css]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            inherited_members: false
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_source: false
            show_bases: false
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            extensions: ["docs/hooks.py:PlainDocstrings"]

nav:
  - Home: index.md
  - Start: [quick-start.md, recipes.md, results.md, command-line.md]
  - Find changes: [detect.md, wide.md, any.md, custom-losses.md, methods.md, monitor.md]
  - Further: [scale.md, traced.md, performance.md, moving.md, upgrading.md, developing.md]
  - Reference:
      - api.md
      - reference/command.md
      - reference/methods.md
      - reference/results.md
      - reference/models.md
      - reference/scale.md
      - reference/traced.md
      - reference/simulate.md
