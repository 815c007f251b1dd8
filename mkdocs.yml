site_name: pypsa-zonal
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__
validation:
  nav: { omitted_files: warn }
  links: { anchors: warn }
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true, tex_inline_wrap: ["", ""], tex_block_wrap: ["", ""] }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            docstring_section_style: list
            heading_level: 3
            inherited_members: true
            filters: ["!^_", "!^(define|check|lossless|pooling|read|with_income|clear|clear_hours|records_hourly_data)$"]
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - Start:
      - index.md
      - tutorial.md
      - your-network.md
      - pypsa-eur.md
  - Data:
      - market-data.md
      - orders.md
      - input-formats.md
      - networks.md
      - grid-files.md
      - detailed-grids.md
      - core-grid.md
  - Designs:
      - designs/basic.md
      - designs/optimal-zonal.md
      - designs/area-flow.md
      - designs/flow-based.md
      - designs/ac.md
  - After the market:
      - results.md
      - commitment.md
      - redispatch.md
      - comparing.md
      - security.md
      - remedial-actions.md
      - ac-check.md
      - losses.md
      - pictures.md
      - solvers.md
  - Studies:
      - storage.md
      - typical-hours.md
      - sweeps.md
      - zone-search.md
      - studies.md
      - back-tests.md
  - Economics:
      - economics/index.md
      - economics/prices.md
      - economics/flows.md
      - economics/zones.md
      - economics/trading.md
  - Reference:
      - api.md
      - commands.md
      - validation.md
      - performance.md
      - limits.md
      - architecture.md
