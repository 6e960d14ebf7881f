# yaml-language-server: $schema=../../readside.schema.json
# With no `views`, this serves the blog. `readside init` writes a file for your own tables.
name: readside
plugin: wal2json
