/* Handlers that end the command with one line, whatever its threads are doing. They run without the
 * GIL, so they use only static memory and calls that are safe in a signal handler. */
#ifndef LMKIT_STOPPING_H
#define LMKIT_STOPPING_H

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdint.h>
#include <string.h>
#include <unistd.h>

#define PATH_BYTES 4096
#define SLOTS 8 /* A command has at most three outputs, and scores with at most two models. */
#define OUT_OF_MEMORY "out of memory; allow the process more, or use a lower order or less text"

typedef struct {
    uintptr_t start, size;
    char name[PATH_BYTES];
} MappedFile;

static char drafts[SLOTS][PATH_BYTES]; /* Files to remove. A free slot is an empty string. */
static MappedFile mapped[SLOTS];       /* a ring of the latest */
static unsigned n_mapped;
static int on_terminal, ending;
static struct sigaction earlier_segv;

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

static void add_mapped(uintptr_t start, uintptr_t size, const char *name) {
    MappedFile *file = &mapped[n_mapped++ % SLOTS];
    file->start = start, file->size = size;
    strncpy(file->name, name, PATH_BYTES - 1);
}

static void remove_drafts(void) {
    for (int i = 0; i < SLOTS; i++)
        if (drafts[i][0]) unlink(drafts[i]);
}

static void end_with(int code, const char *kind, const char *place, const char *cause) {
    static char line[2 * PATH_BYTES];
    struct pollfd errors = {STDERR_FILENO, POLLOUT, 0};
    while (__atomic_exchange_n(&ending, 1, __ATOMIC_SEQ_CST)) pause(); /* Another thread is at it. */
    remove_drafts();
    strcpy(line, on_terminal ? "\r\033[Klmkit: " : "lmkit: "); /* A bar may be on the line. */
    strcat(strcat(strcat(strcat(line, kind), place), cause), "\n");
    if (poll(&errors, 1, 100) > 0) (void)!write(STDERR_FILENO, line, strlen(line));
    _exit(code);
}

static void on_stop(int number, siginfo_t *info, void *context) {
    end_with(128 + number, number == SIGINT ? "interrupted" : "terminated", "", "");
}

static void on_bus_error(int number, siginfo_t *info, void *context) {
    const char *name = "a mapped file";
    for (unsigned i = 0; i < SLOTS; i++) { /* the latest last, since addresses are used again */
        const MappedFile *file = &mapped[(n_mapped + i) % SLOTS];
        if ((uintptr_t)info->si_addr - file->start < file->size) name = file->name;
    }
    end_with(1, "error: ", name,
             ": the file was overwritten while in use, or its disk failed; "
             "replace a model with -o or mv, not with > or cp");
}

/* NumPy crashes if it cannot allocate a ufunc's buffers. Any other crash stays a crash. */
static void on_segv(int number, siginfo_t *info, void *context) {
    if (errno == ENOMEM) end_with(1, "error: ", "", OUT_OF_MEMORY);
    remove_drafts();
    sigaction(number, &earlier_segv, NULL); /* The fault happens again on return. */
    if (info->si_code <= 0) raise(number);
}

static void handle(int number, void (*handler)(int, siginfo_t *, void *), struct sigaction *earlier) {
    struct sigaction action = {.sa_sigaction = handler, .sa_flags = SA_SIGINFO | SA_ONSTACK};
    sigfillset(&action.sa_mask);
    sigaction(number, &action, earlier);
}

static void handle_stop(int number) {
    struct sigaction now;
    sigaction(number, NULL, &now);
    if (now.sa_handler != SIG_IGN) handle(number, on_stop, NULL); /* as under nohup */
}

static void handle_faults(void) {
    on_terminal = isatty(STDERR_FILENO);
    handle(SIGBUS, on_bus_error, NULL);
    handle(SIGSEGV, on_segv, &earlier_segv);
}

#endif
