"""The checks that reviewers ask of an assessment, written once for all models."""
