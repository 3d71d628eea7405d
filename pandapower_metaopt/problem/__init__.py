"""Defines a study's scenarios, limits and objectives, and the model that scores a setting by them."""
