/* Reads a mask from mask.txt before its region of interest. The mask then
 * decides how much of a table it touches. */

#include <stdio.h>

static volatile unsigned table[65536];

int
main(void)
{
    unsigned mask, state = 1;
    if (fopen("absent.txt", "r") || !fopen("written.txt", "w") ||
        fscanf(fopen("mask.txt", "r"), "%u", &mask) != 1) {
        return 3;
    }
    __asm__ volatile(".byte 0x0f,0x04\n.word 0x5a" ::"D"(0), "S"(0)
                     : "rax", "memory");
    for (int i = 0; i < 12000; i++) {
        state = state * 1664525 + 1013904223;
        table[(state >> 12) & mask]++;
    }
    return 0;
}
