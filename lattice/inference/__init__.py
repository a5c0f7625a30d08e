"""From recorded responses back to parameters, and to the place of a focus.

- `_fit`, `_locate`: the functions of these names, each with its options and its result.
- `_target`: the recording, matched to the simulation. `_hidden` makes one up.
- `_channels`, `_stimuli`: its two halves: what each channel sees, and how the pulse is given at each site.
- `_bounds`: the free values, which a search sees as *fractions* of their ranges.
- `_prediction`: what the electrodes would show for many sets of values.
- `_context`: where a search is computed, and what lets an interrupted one go on.
- `_evolution`: the search of `fit`.
- `_search`, `_places`, `_descent`: the search of `locate`. `_next_site` chooses where to stimulate next.
"""
