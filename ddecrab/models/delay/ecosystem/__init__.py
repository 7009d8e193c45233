"""The ecosystem model: stages with year classes, predators, covariates and linked areas."""
