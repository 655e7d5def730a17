load_from:
  - python_module: wind_assets.definitions
