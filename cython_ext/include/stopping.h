/* The handler that ends a command with one line, whatever its threads are doing. It runs without the GIL,
 * so it uses only static memory and calls that are safe in a signal handler. */
#ifndef LMKIT_STOPPING_H
#define LMKIT_STOPPING_H

#include <poll.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#define PATH_BYTES 4096
#define SLOTS 8 /* A command has at most three outputs, and one folder of them. */

/* The unfinished files, and folders of files named 0, 1, 2 and so on. A free slot is an empty string. */
static char drafts[SLOTS][PATH_BYTES];
static int on_terminal, ending;

static void add_draft(const char *path) {
    for (int i = 0; i < SLOTS && strlen(path) < PATH_BYTES; i++) {
        if (!drafts[i][0]) { /* The first byte goes last, so that the handler never sees half a path. */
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

static int unlink_numbered(const char *folder, unsigned number) {
    static char path[PATH_BYTES + 16];
    char digits[16] = {0}, *first = digits + 15;
    do *--first = '0' + number % 10;
    while (number /= 10);
    return unlink(strcat(strcat(strcpy(path, folder), "/"), first));
}

static void remove_drafts(void) {
    for (int i = SLOTS - 1; i >= 0; i--) {
        if (!drafts[i][0] || unlink(drafts[i]) == 0) continue;
        for (unsigned number = 0; unlink_numbered(drafts[i], number) == 0; number++) continue;
        rmdir(drafts[i]);
    }
}

static void say(const char *text) { (void)!write(STDERR_FILENO, text, strlen(text)); }

/* A shell leaves its loop or script only if the command dies of the signal. */
static void on_stop(int number) {
    struct pollfd errors = {STDERR_FILENO, POLLOUT, 0};
    sigset_t just_this;
    while (__atomic_exchange_n(&ending, 1, __ATOMIC_SEQ_CST)) pause(); /* Another thread is exiting. */
    remove_drafts();
    if (poll(&errors, 1, 100) > 0) {
        if (on_terminal) say("\r\033[K"); /* A bar may be on the line. */
        say(number == SIGINT ? "lmkit: interrupted\n" : "lmkit: terminated\n");
    }
    signal(number, SIG_DFL);
    sigemptyset(&just_this);
    sigaddset(&just_this, number);
    sigprocmask(SIG_UNBLOCK, &just_this, NULL);
    raise(number);
    _exit(128 + number); /* Process 1 ignores a signal that it raises itself, so exit instead. */
}

static void handle_stop(int number) {
    struct sigaction now, action = {.sa_handler = on_stop, .sa_flags = SA_ONSTACK};
    on_terminal = isatty(STDERR_FILENO);
    sigfillset(&action.sa_mask);
    sigaction(number, NULL, &now);
    if (now.sa_handler != SIG_IGN) sigaction(number, &action, NULL); /* It is ignored under nohup. */
}

#endif
