/* Handlers that end the command with one line, whatever its threads are doing. They run without the
 * GIL, so they use only static memory and calls that are safe in a signal handler. */
#ifndef LMKIT_STOPPING_H
#define LMKIT_STOPPING_H

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define LINE_BYTES 8192 /* more than the longest name of a mapped file, plus any message */
#define NULL_BYTES 65536 /* An address below this is NULL plus an offset. */
#define PLENTY_BYTES ((size_t)1 << 30)
#define OUT_OF_MEMORY "out of memory; allow the process more, or use a lower order or less text"

/* connect_handlers sets these to the functions of drafts.pyx and mapped_names.pyx. */
static void (*remove_drafts)(void);
static const char *(*name_at)(uintptr_t address);

static int on_terminal, ending;
static struct sigaction earlier_segv;

static void clean_up_and_say( const char *kind, const char *place, const char *cause) {
    static char line[LINE_BYTES];
    struct pollfd errors = {STDERR_FILENO, POLLOUT, 0};
    while (__atomic_exchange_n(&ending, 1, __ATOMIC_SEQ_CST)) pause(); /* Another thread is exiting. */
    remove_drafts();
    strcpy(line, on_terminal ? "\r\033[Klmkit: " : "lmkit: "); /* A bar may be on the line. */
    strcat(strcat(strcat(strcat(line, kind), place), cause), "\n");
    if (poll(&errors, 1, 100) > 0) (void)!write(STDERR_FILENO, line, strlen(line));
}

/* A shell leaves its loop or script only if the command dies of the signal. */
static void on_stop(int number, siginfo_t *info, void *context) {
    sigset_t just_this;
    clean_up_and_say(number == SIGINT ? "interrupted" : "terminated", "", "");
    signal(number, SIG_DFL);
    sigemptyset(&just_this);
    sigaddset(&just_this, number);
    sigprocmask(SIG_UNBLOCK, &just_this, NULL);
    raise(number);
    _exit(128 + number); /* The first process of a container cannot be ended so. */
}

static void on_bus_error(int number, siginfo_t *info, void *context) {
    clean_up_and_say("error: ", name_at((uintptr_t)info->si_addr),
                     ": the file was overwritten while in use, or its disk failed; "
                     "replace a model with -o or mv, not with > or cp");
    _exit(1);
}

/* errno alone may be left from long ago. The fault must be at NULL, and memory must still be short. */
static int follows_failed_allocation(const siginfo_t *info) {
    if (errno != ENOMEM || info->si_code <= 0 || (uintptr_t)info->si_addr >= NULL_BYTES) return 0;
    void *probe = mmap(NULL, PLENTY_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON | MAP_NORESERVE, -1, 0);
    if (probe == MAP_FAILED) return 1;
    munmap(probe, PLENTY_BYTES);
    return 0;
}

/* NumPy crashes if it cannot allocate a ufunc's buffers. Any other crash stays a crash. */
static void on_segv(int number, siginfo_t *info, void *context) {
    if (follows_failed_allocation(info)) {
        clean_up_and_say("error: ", "", OUT_OF_MEMORY);
        _exit(1);
    }
    remove_drafts();
    sigaction(number, &earlier_segv, NULL); /* The fault happens again on return. */
    if (info->si_code <= 0) raise(number);
}

static void connect_handlers(void (*remover)(void), const char *(*namer)(uintptr_t)) {
    remove_drafts = remover;
    name_at = namer;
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
