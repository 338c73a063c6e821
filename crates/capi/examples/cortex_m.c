// The least start-up that runs a newlib program on QEMU's Cortex-M4 board.
#include <stdint.h>

void _start(void);

static void reset(void) {
    // Turns the FPU on.
    *(volatile uint32_t *)0xE000ED88 |= 0xFu << 20;
    __asm__ volatile("dsb; isb");
    _start();
}

__attribute__((section(".vectors"), used)) void (*const vectors[])(void) = {(void (*)(void))0x20010000, reset};
