"""The files that ``optplug new`` writes, as `string.Template` text."""
