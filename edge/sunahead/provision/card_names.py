"""The names of the folder on the boot partition, and of the site file and the model in it."""

FOLDER, SITE, MODEL = "sunahead", "site.toml", "model"
