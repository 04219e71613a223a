/* The one thread that owns the token's state. It decides when to recover, probe, prove keys and
 * open sessions. */
#pragma once

/* Runs until the pool that it is given stops. */
void *keeper_run(void *pool);
