"""The operator console and the HTTP API.

``server`` runs the application that ``app`` assembles from the ``*_routes`` modules. ``guard``, ``accounts``,
``sessions`` and ``attempts`` control access. The pages are plain JavaScript in ``static``, starting at ``app.js``.
"""
