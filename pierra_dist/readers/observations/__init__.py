"""From observed times, speeds or a covariance to uncertain costs. Start at `uncertainty.py`."""
