"""The search of models with integer variables, or with a ceil or a floor."""
