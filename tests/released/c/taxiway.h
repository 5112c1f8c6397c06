/* The C interface of a Taxiway stage, ABI 1. docs/plugin-abi.md gives the JSON of each call.
 *
 * A stage's library exports one function, taxiway_stage. All text is UTF-8 and ends in a NUL.
 * The side that allocates frees. */
#ifndef TAXIWAY_H
#define TAXIWAY_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define TAXIWAY_ABI 1

/* The structures of Apache Arrow's C data and stream interfaces, under the guards that its
 * specification gives, so that Arrow's own header may be included as well. */
#ifndef ARROW_C_DATA_INTERFACE
#define ARROW_C_DATA_INTERFACE

#define ARROW_FLAG_DICTIONARY_ORDERED 1
#define ARROW_FLAG_NULLABLE 2
#define ARROW_FLAG_MAP_KEYS_SORTED 4

struct ArrowSchema {
  const char *format, *name, *metadata;
  int64_t flags, n_children;
  struct ArrowSchema **children, *dictionary;
  void (*release)(struct ArrowSchema *);
  void *private_data;
};

struct ArrowArray {
  int64_t length, null_count, offset, n_buffers, n_children;
  const void **buffers;
  struct ArrowArray **children, *dictionary;
  void (*release)(struct ArrowArray *);
  void *private_data;
};
#endif

#ifndef ARROW_C_STREAM_INTERFACE
#define ARROW_C_STREAM_INTERFACE

struct ArrowArrayStream {
  int (*get_schema)(struct ArrowArrayStream *, struct ArrowSchema *out);
  int (*get_next)(struct ArrowArrayStream *, struct ArrowArray *out);
  const char *(*get_last_error)(struct ArrowArrayStream *);
  void (*release)(struct ArrowArrayStream *);
  void *private_data;
};
#endif

/* What the runner lends for the length of one call. Any thread may use it.
 *
 * A function that returns `char *` returns NULL, or an error as JSON. To fail with that error, pass
 * it to `reply`. All text from the host goes back to `release`. */
typedef struct TaxiwayHost {
  uint32_t abi;
  uint32_t size; /* Of this table. Check it before using a field that a later release added. */
  void *context; /* The first argument of the functions below. */

  /* Takes a copy of the stage's answer, or of its error. Without one the answer is {}. */
  void (*reply)(void *context, const char *json);
  void (*release)(char *text);
  /* Serves a request, such as {"run_tasks": [...]}. `answer` may be NULL. */
  char *(*request)(void *context, const char *json, char **answer);
  /* Streams {"input": "in"}, {"table": ...} or {"sql": ..., "tables": ...}. */
  char *(*read)(void *context, const char *json, struct ArrowArrayStream *stream);
  /* Adds a batch, as a struct array, to an output. It takes the array over, also when it fails, and
   * may release it after this call. It only borrows the schema. */
  char *(*write)(void *context, const char *port, struct ArrowArray *array, const struct ArrowSchema *schema);
  /* Reads from an open file. `length` is the buffer's size going in and the bytes read coming out. */
  char *(*read_at)(void *context, uint64_t handle, uint64_t offset, uint8_t *buffer, size_t *length);
  /* Adds bytes to a new file. */
  char *(*append)(void *context, uint64_t handle, const uint8_t *bytes, size_t length);
} TaxiwayHost;

/* Takes a request as JSON, answers through host->reply, and returns 0 unless it failed. */
typedef int32_t (*TaxiwayFunction)(const TaxiwayHost *host, const char *request);

typedef struct TaxiwayStage {
  uint32_t abi;  /* TAXIWAY_ABI */
  uint32_t size; /* sizeof(TaxiwayStage) */
  TaxiwayFunction describe;
  TaxiwayFunction plan;
  TaxiwayFunction run;  /* NULL: the runner makes one task for each part of the input "in". */
  TaxiwayFunction task; /* Called from several threads at once. */
} TaxiwayStage;

/* The table must stay valid for ever. Libraries are never unloaded. */
#ifdef _WIN32
__declspec(dllexport)
#else
__attribute__((visibility("default")))
#endif
const TaxiwayStage *taxiway_stage(void);

#ifdef __cplusplus
}
#endif
#endif
