/* What newlib asks of the system. The linker drops whatever a program does not use. */
#include <errno.h>
#include <malloc.h>
#include <stddef.h>

#include "board_support.h"

/* From the linker script. */
extern char __data_end[], __heap_limit[];

int posix_memalign(void **memory, size_t alignment, size_t size);
void *_sbrk(ptrdiff_t increment);
int _write(int file, const char *data, int size);
void _exit(int status);

/* libm sets errno. Newlib's own lives in a structure that takes a kilobyte of RAM. */
int *__errno(void)
{
    static int number;
    return &number;
}

void *_sbrk(ptrdiff_t increment)
{
    static char *end = __data_end;
    if (increment > (intptr_t)__heap_limit - (intptr_t)end) {
        return (void *)-1;
    }
    end += increment;
    return end - increment;
}

/* Newlib lacks it, and BLASFEO refers to it. */
int posix_memalign(void **memory, size_t alignment, size_t size)
{
    *memory = memalign(alignment, size);
    return *memory ? 0 : ENOMEM;
}

/* Printed text goes to the UART, unless that carries frames. */
int _write(int file, const char *data, int size)
{
    (void)file;
#ifdef FIRMWARE_IDENTITY
    (void)data;
#else
    for (int i = 0; i < size; i++) {
        board_send((uint8_t)data[i]);
    }
#endif
    return size;
}

void _exit(int status)
{
    (void)status;
    board_halt((uint32_t)__builtin_return_address(0));
}
