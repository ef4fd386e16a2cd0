"""The pruned free-space transform.

`line_stage` transforms the real vz lines, and transfers them before vx and vy are padded, so that each rank holds whole
kz planes. `plane_stage` transforms those along vy and vx, multiplies by the kernel, and transforms back. `line_stage`
then returns the results. `free_space` joins the stages.

mpi4py-fft's serial plans and pencils are used directly, because its `PFFT` would transform the padding's zeros too.
"""
