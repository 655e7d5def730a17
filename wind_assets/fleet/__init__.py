"""A fleet's tables and its farms' histories, and the one step that prepares them for the models."""
