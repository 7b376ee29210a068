/* The unfinished output files that a signal handler must remove. The list is static memory, so that a
 * handler can read it at any moment. Only drafts.pyx includes this. */
#ifndef LMKIT_DRAFTS_H
#define LMKIT_DRAFTS_H

#include <string.h>
#include <unistd.h>

#define PATH_BYTES 4096
#define SLOTS 8 /* A command has at most three outputs. */

static char drafts[SLOTS][PATH_BYTES]; /* A free slot is an empty string. */

static void add_draft(const char *path) {
    for (int i = 0; i < SLOTS && strlen(path) < PATH_BYTES; i++) {
        if (!drafts[i][0]) { /* The first byte goes last, so that no handler sees half a path. */
            strcpy(drafts[i] + 1, path + 1);
            __atomic_store_n(drafts[i], path[0], __ATOMIC_SEQ_CST);
            return;
        }
    }
}

static void drop_draft(const char *path) {
    for (int i = 0; i < SLOTS; i++)
        if (!strcmp(drafts[i], path)) drafts[i][0] = 0;
}

static void unlink_drafts(void) {
    for (int i = 0; i < SLOTS; i++)
        if (drafts[i][0]) unlink(drafts[i]);
}

#endif
