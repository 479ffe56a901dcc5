# MkDocs refuses a config that lies directly among the pages, so it has a folder of its own.
site_name: curekit
docs_dir: ..
site_dir: ../../build/site
exclude_docs: /site/
use_directory_urls: false  # so that the built pages open from a disk, with no server
strict: true
hooks: [outside_links.py]
theme:
  name: mkdocs
  highlightjs: false  # it would be fetched from another host
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorials:
      - worked-analysis.md
      - life-years.md
      - plugin-tutorial.md
  - Guides:
      - data.md
      - choosing.md
      - regression.md
      - intervals.md
      - relative-survival.md
      - competing-risks.md
      - predictions.md
      - forecast.md
      - reports.md
      - studies.md
      - speed.md
      - clusters.md
      - upgrading.md
      - development.md
  - Reference:
      - method.md
      - simulations.md
      - families.md
      - commands.md
      - python.md
      - stored-runs.md
      - plugin-reference.md
