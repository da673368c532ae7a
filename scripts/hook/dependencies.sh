# Sourced by colcon. `colcon test` and `colcon build` apply only shell hooks, and not the
# dependencies.dsv that scripts/install writes, so this one reads it.
_bagbridge_hook="$COLCON_CURRENT_PREFIX/share/bagbridge/hook/dependencies.dsv"
if [ -f "$_bagbridge_hook" ]; then
  PYTHONPATH="$(cut -d ';' -f 3- "$_bagbridge_hook")${PYTHONPATH:+:$PYTHONPATH}"
  export PYTHONPATH
fi
unset _bagbridge_hook
