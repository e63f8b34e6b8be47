/* Small loops, each within a region of interest.
 * usage: marked MODE KIB ROUNDS */

#include <pthread.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

void __parsec_roi_begin(void);
void __parsec_roi_end(void);

static volatile uint64_t array[1 << 18] __attribute__((aligned(4096)));
static long lines, rounds;

static void *
scan(void *unused)
{
    for (long round = 0; round < rounds; round++) {
        for (long i = 0; i < lines; i++) {
            (void)array[8 * i];
        }
    }
    return unused;
}

/* Two threads write their own words of one line. */
static void *
share(void *id)
{
    for (long i = 0; i < rounds; i++) {
        array[(long)id]++;
    }
    return NULL;
}

/* Loads, stores and locked additions, in runs of six lines. */
static void *
mixed(void *id)
{
    uint64_t state = (long)id * 77 + 5;
    for (long i = 0; i < rounds; i++) {
        state = state * 6364136223846793005ULL + 1442695040888963407ULL;
        for (int j = 0; j < 6; j++) {
            volatile uint64_t *word = &array[8 * (((state >> 33) + j) % lines)];
            if (state >> 62) {
                (void)*word;
            } else if (state >> 58 & 7) {
                *word = i;
            } else {
                __sync_fetch_and_add(word, 1);
            }
        }
    }
    return NULL;
}

/* Only a mispredicted path ever reads or writes the array. */
static void *
mispredicted(void *unused)
{
    static volatile char hot;
    uint64_t state = 1;
    for (long i = 0; i < rounds; i++) {
        state = state * 6364136223846793005ULL + 1442695040888963407ULL;
        uint64_t take = state >> 63;
        const uintptr_t cold = (uintptr_t)&array[512 * i % (8 * lines)];
        const uintptr_t address = (uintptr_t)&hot * take + cold * (1 - take);
        __asm__ volatile("imul %0,%0; imul %0,%0; imul %0,%0; imul %0,%0;"
                         "test %0,%0; jz 1f; incb (%1); 1:"
                         : "+r"(take)
                         : "r"(address)
                         : "memory");
    }
    return unused;
}

int
main(int argc, char **argv)
{
    const char *mode = argv[1];
    lines = 16 * atol(argv[2]);
    rounds = atol(argv[3]);
    for (long i = 0; i < lines; i++) {
        array[8 * i] = i;
    }
    void *(*work)(void *) = !strcmp(mode, "share")          ? share
                            : !strncmp(mode, "mixed", 5)    ? mixed
                            : !strcmp(mode, "mispredicted") ? mispredicted
                                                            : scan;
    const int two_threads = work == share || !strcmp(mode, "mixed2");
    for (int i = 0; i <= !strcmp(mode, "twice"); i++) {
        pthread_t other;
        __parsec_roi_begin();
        if (two_threads) {
            pthread_create(&other, NULL, work, (void *)1);
        }
        work(NULL);
        if (two_threads) {
            pthread_join(other, NULL);
        }
        __parsec_roi_end();
    }
    return argc != 4;
}
