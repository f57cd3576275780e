site_name: cyclewalk
site_dir: out/site
use_directory_urls: false  # so that the pages open from a folder too
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from another host
hooks:
  - manual/site.py
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Tutorials: [tutorial.md, python.md, drawing.md]
  - Tasks: [inputs.md, plans.md, criteria.md, measures.md, convergence.md, tempering.md, report.md, studies.md, imports.md, search.md, scores.md, balance.md, exports.md, migrating.md, questions.md]
  - Large runs: [clusters.md, deploy.md, monitoring.md]
  - Reference: [cli.md, configuration.md, terms.md, api.md, json.md, metrics.md, store.md, glossary.md]
  - How it works: [method.md, moves.md, performance.md, code-map.md]
  - Contributing: CONTRIBUTING.md
