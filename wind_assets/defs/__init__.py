"""Dagster and MLflow. Assets import the science when they run, so that definitions load quickly."""
