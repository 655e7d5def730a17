"""What every layer uses: arrays, files, parallel work and the training loop."""
