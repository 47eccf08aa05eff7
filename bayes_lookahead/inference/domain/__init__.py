"""A model of the whole domain: a Gaussian process for the objective and for each constraint."""
