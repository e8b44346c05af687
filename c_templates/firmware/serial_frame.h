/* Messages over a byte stream: each is followed by its CRC-32, low byte first, and the whole is
 * framed as in SLIP (RFC 1055). */
#ifndef SERIAL_FRAME_H
#define SERIAL_FRAME_H

#include <stddef.h>
#include <stdint.h>

#define FRAME_END 0xC0u
#define FRAME_CHECKSUM_SIZE 4u

typedef enum { FRAME_PENDING, FRAME_COMPLETE, FRAME_DAMAGED } frame_event_t;

/* Set `buffer` and `capacity`, which includes the checksum, and leave the rest zero. */
typedef struct {
    uint8_t *buffer;
    size_t capacity, size;
    uint8_t escaped, damaged;
} frame_reader_t;

/* Takes one byte. After FRAME_COMPLETE the buffer holds a message of `*size` bytes, at least one,
 * until the next call. A damaged frame does not affect the one after it. */
frame_event_t frame_feed(frame_reader_t *reader, uint8_t byte, size_t *size);

/* Sends a message through board_send. */
void frame_send(const uint8_t *message, size_t size);

#endif
