"""What the machinery costs, beside bare Ray, Ray Tune and Optuna."""
