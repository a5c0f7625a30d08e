"""Triangle meshes. Nothing here knows of networks.

_mesh          `Mesh`, with its areas, normals, edges, Laplacian and distances
_sides         how the sides of triangles are numbered
_geodesics     distances along the surface
_walks         the native loops that find them
_solid_angles  how large triangles look from a point, for the gain of a contact
_nearest       the point of a mesh that is nearest to a place, and the side of that place
_mending       checks a user's arrays, and makes a `Mesh` of them
_winding       turns triangles so that all face outwards
_hemispheres   which way a brain lies, and which of its vertices are left and right
"""
