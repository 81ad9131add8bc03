"""All of fitting: choosing the training sets, cutting the work into jobs, and storing the fits."""
