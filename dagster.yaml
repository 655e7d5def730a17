telemetry:
  enabled: false
python_logs:
  managed_python_loggers: [wind_assets]
  python_log_level: INFO
