# Dagster on PostgreSQL. Copy this file into DAGSTER_HOME; docs/operations.md has the rest.
storage:
  postgres:
    postgres_url:
      env: DAGSTER_PG_URL
retention:
  schedule:
    purge_after_days: 30
  sensor:
    purge_after_days: 7
telemetry:
  enabled: false
python_logs:
  managed_python_loggers: [wind_assets]
  python_log_level: INFO
concurrency:
  runs:
    tag_concurrency_limits:
      - key: wind_assets/trains
        limit: 1
run_monitoring:
  enabled: true
  max_runtime_seconds: 86400
