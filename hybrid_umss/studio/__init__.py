"""The editor in a browser. Nothing here is public: the routes belong to the page, and change with it."""
