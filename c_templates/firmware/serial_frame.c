#include "serial_frame.h"

#include "board_support.h"

#define ESCAPE 0xDBu
#define ESCAPED_END 0xDCu
#define ESCAPED_ESCAPE 0xDDu

#define CRC_POLYNOMIAL 0xEDB88320u
/* The CRC-32 of any message that is followed by its own. */
#define CRC_RESIDUE 0x2144DF1Cu

static uint32_t checksum(const uint8_t *data, size_t size)
{
    uint32_t crc = 0xFFFFFFFFu;
    for (size_t i = 0; i < size; i++) {
        crc ^= data[i];
        for (int bit = 0; bit < 8; bit++) {
            crc = (crc >> 1) ^ ((crc & 1u) ? CRC_POLYNOMIAL : 0u);
        }
    }
    return ~crc;
}

static frame_event_t finish(frame_reader_t *reader, size_t *size)
{
    const size_t received = reader->size;
    const int damaged = reader->damaged || reader->escaped;
    reader->size = 0;
    reader->damaged = reader->escaped = 0;
    if (received == 0 && !damaged) {
        return FRAME_PENDING;
    }
    if (damaged || received <= FRAME_CHECKSUM_SIZE ||
        checksum(reader->buffer, received) != CRC_RESIDUE) {
        return FRAME_DAMAGED;
    }
    *size = received - FRAME_CHECKSUM_SIZE;
    return FRAME_COMPLETE;
}

frame_event_t frame_feed(frame_reader_t *reader, uint8_t byte, size_t *size)
{
    if (byte == FRAME_END) {
        return finish(reader, size);
    }
    if (reader->escaped) {
        reader->escaped = 0;
        if (byte != ESCAPED_END && byte != ESCAPED_ESCAPE) {
            reader->damaged = 1;
        }
        byte = byte == ESCAPED_END ? FRAME_END : ESCAPE;
    } else if (byte == ESCAPE) {
        reader->escaped = 1;
        return FRAME_PENDING;
    }
    if (reader->size < reader->capacity) {
        reader->buffer[reader->size++] = byte;
    } else {
        reader->damaged = 1;
    }
    return FRAME_PENDING;
}

static void send_escaped(uint8_t byte)
{
    if (byte == FRAME_END || byte == ESCAPE) {
        board_send(ESCAPE);
        byte = byte == FRAME_END ? ESCAPED_END : ESCAPED_ESCAPE;
    }
    board_send(byte);
}

void frame_send(const uint8_t *message, size_t size)
{
    const uint32_t crc = checksum(message, size);
    board_send(FRAME_END);
    for (size_t i = 0; i < size; i++) {
        send_escaped(message[i]);
    }
    for (unsigned i = 0; i < FRAME_CHECKSUM_SIZE; i++) {
        send_escaped((uint8_t)(crc >> (8u * i)));
    }
    board_send(FRAME_END);
}
