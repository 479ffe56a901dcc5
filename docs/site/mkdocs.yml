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
      - Getting started: getting-started.md
      - A worked analysis: worked-analysis.md
      - From a registry to a report: registry-recipe.md
      - Life years gained: life-years.md
      - Write a family: plugin-tutorial.md
      - Write a cure structure: structure-tutorial.md
      - Write a statistic: statistic-tutorial.md
  - Guides:
      - Read your data: data.md
      - Choose a statistic and a scheme: choosing.md
      - Add covariates or delayed entry: regression.md
      - Analyse events found at visits: intervals.md
      - Use weights: weights.md
      - Allow for background mortality: relative-survival.md
      - Analyse competing risks: competing-risks.md
      - Check a fit: checks.md
      - Look at residuals: diagnostics.md
      - Predict: predictions.md
      - Plot and report: reports.md
      - Run a simulation study: studies.md
      - Use cores and clusters: clusters.md
      - Work on your own machine: platforms.md
      - Upgrade from 0.1: upgrading.md
      - Develop curekit: development.md
  - Reference:
      - The method: method.md
      - Commands: commands.md
      - Python: python.md
      - Formulas: formulas.md
      - Families: families.md
      - Study results: study-results.md
      - The workbook: workbook.md
      - Stored runs: stored-runs.md
      - Plugins: plugin-reference.md
      - Replication of the paper: replication.md
      - Speed: speed.md
  - Glossary: glossary.md
