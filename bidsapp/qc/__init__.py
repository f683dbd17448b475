"""Quality measures, and the thresholds that turn them into flags."""
