"""The default model, for effects, nuisances and costs."""
