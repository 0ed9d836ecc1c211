"""Recipes, the training loop and what each model learns."""
