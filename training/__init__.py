"""Learning a controller. `recipe.train_bundle` is the way in; `settings` needs no torch."""
