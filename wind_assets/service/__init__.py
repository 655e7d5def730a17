"""The steps that fit, update and forecast. They know neither Dagster nor MLflow, and write to no lake."""
