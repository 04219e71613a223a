/* Tells a service manager how the server is, by the protocol of sd_notify(3). Without one, these
 * do nothing. */
#pragma once

/* Takes the manager's variables out of the environment, so that no child inherits them. */
void notify_open(void);

void notify_send(const char *state);
void notify_reloading(void);

/* To be called many times a second. */
void notify_watchdog(void);
