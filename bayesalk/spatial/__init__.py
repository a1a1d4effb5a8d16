"""Projections, polygons, coastlines, meshes and the bases of fields."""
