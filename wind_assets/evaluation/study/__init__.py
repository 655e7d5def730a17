"""The published experiment. It is a hindcast: its latent vector has seen the hour being predicted."""
