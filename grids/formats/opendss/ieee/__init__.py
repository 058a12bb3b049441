"""The IEEE 13-node and 123-node test feeders, as tables from which an OpenDSS script is written."""
