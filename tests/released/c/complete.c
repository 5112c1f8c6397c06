/* A stage in plain C: it adds the column `complete`, which is true where a row has no null.
 *
 *   cc -shared -fPIC -O2 -I plugins-sdk/include examples/stages/complete/complete.c -o libcomplete.so
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "taxiway.h"

static int32_t describe(const TaxiwayHost *host, const char *request) {
  (void)request;
  host->reply(host->context,
              "{\"name\": \"complete\","
              " \"help\": \"Adds `complete`, which is true where a row has no null.\","
              " \"inputs\": [{\"name\": \"in\"}], \"outputs\": [\"out\"],"
              " \"options\": {\"type\": \"object\", \"properties\": {}, \"additionalProperties\": false},"
              " \"metrics\": {\"incomplete\": \"Rows that have a null.\"}}");
  return 0;
}

static int32_t plan(const TaxiwayHost *host, const char *request) {
  (void)request;
  host->reply(host->context, "{\"adds\": {\"columns\": [{\"name\": \"complete\", \"type\": \"bool\"}]}}");
  return 0;
}

/* The runner reports an abort as a failure of this stage, and carries on. */
static void *allocate(size_t bytes) {
  void *memory = calloc(1, bytes);
  if (!memory) abort();
  return memory;
}

static int is_null(const struct ArrowArray *column, int64_t row) {
  if (column->null_count == 0) return 0;
  if (column->n_buffers == 0) return 1; /* Arrow's null type has no bitmap. */
  const uint8_t *valid = column->buffers[0];
  int64_t bit = column->offset + row;
  return valid && !(valid[bit / 8] >> bit % 8 & 1);
}

/* The new column's memory. It has no nulls, so its first buffer stays NULL. */
struct Flags {
  const void *buffers[2];
  uint8_t bits[];
};

static void release_flags(struct ArrowArray *array) {
  free(array->private_data);
  array->release = NULL;
}

static struct ArrowArray flag_rows(const struct ArrowArray *batch, int64_t *incomplete) {
  int64_t end = batch->offset + batch->length;
  struct Flags *flags = allocate(sizeof *flags + (size_t)end / 8 + 1);
  flags->buffers[1] = flags->bits;
  for (int64_t row = batch->offset; row < end; row++) {
    int complete = 1;
    for (int64_t i = 0; complete && i < batch->n_children; i++) complete = !is_null(batch->children[i], row);
    flags->bits[row / 8] |= (uint8_t)(complete << row % 8);
    *incomplete += !complete;
  }
  return (struct ArrowArray){
      .length = end, .n_buffers = 2, .buffers = flags->buffers, .release = release_flags, .private_data = flags};
}

/* An output batch: the input's columns, which are not copied, and then the new one. */
struct Widened {
  struct ArrowArray input, added;
  struct ArrowArray *children[];
};

static void release_widened(struct ArrowArray *array) {
  struct Widened *widened = array->private_data;
  widened->input.release(&widened->input);
  if (widened->added.release) widened->added.release(&widened->added);
  free(widened);
  array->release = NULL;
}

/* Takes both arrays over. */
static struct ArrowArray widen(struct ArrowArray input, struct ArrowArray added) {
  struct Widened *widened = allocate(sizeof *widened + (size_t)(input.n_children + 1) * sizeof *widened->children);
  widened->input = input;
  widened->added = added;
  for (int64_t i = 0; i < input.n_children; i++) widened->children[i] = input.children[i];
  widened->children[input.n_children] = &widened->added;

  struct ArrowArray output = input;
  output.n_children++;
  output.children = widened->children;
  output.release = release_widened;
  output.private_data = widened;
  return output;
}

static int32_t fail_with(const TaxiwayHost *host, char *error) {
  host->reply(host->context, error);
  host->release(error);
  return 1;
}

static int32_t fail_reading(const TaxiwayHost *host, struct ArrowArrayStream *stream) {
  /* What a stage prints reaches the user on standard error. */
  const char *reason = stream->get_last_error(stream);
  if (reason) fprintf(stderr, "%s\n", reason);
  host->reply(host->context, "{\"problems\": [{\"message\": \"cannot read the input\"}]}");
  return 1;
}

static int32_t copy_rows(const TaxiwayHost *host, struct ArrowArrayStream *stream, const struct ArrowSchema *schema) {
  int64_t incomplete = 0;
  for (;;) {
    struct ArrowArray batch;
    if (stream->get_next(stream, &batch)) return fail_reading(host, stream);
    if (!batch.release) break;
    struct ArrowArray output = widen(batch, flag_rows(&batch, &incomplete));
    char *error = host->write(host->context, "out", &output, schema);
    if (error) return fail_with(host, error);
  }
  char notes[64];
  snprintf(notes, sizeof notes, "{\"metrics\": {\"incomplete\": %" PRId64 "}}", incomplete);
  host->reply(host->context, notes);
  return 0;
}

static void release_nothing(struct ArrowSchema *schema) { schema->release = NULL; }

static int32_t task(const TaxiwayHost *host, const char *request) {
  (void)request;
  struct ArrowArrayStream stream;
  char *error = host->read(host->context, "{\"input\": \"in\"}", &stream);
  if (error) return fail_with(host, error);

  struct ArrowSchema input;
  int32_t status;
  if (stream.get_schema(&stream, &input)) {
    status = fail_reading(host, &stream);
  } else {
    /* The host only borrows a schema, so this one may point into the stack. */
    struct ArrowSchema added = {.format = "b", .name = "complete", .release = release_nothing};
    struct ArrowSchema output = {.format = "+s", .n_children = input.n_children + 1, .release = release_nothing};
    output.children = allocate((size_t)output.n_children * sizeof *output.children);
    for (int64_t i = 0; i < input.n_children; i++) output.children[i] = input.children[i];
    output.children[input.n_children] = &added;
    status = copy_rows(host, &stream, &output);
    free(output.children);
    input.release(&input);
  }
  stream.release(&stream);
  return status;
}

const TaxiwayStage *taxiway_stage(void) {
  /* With no `run`, the runner makes a task of each part and adds up their counts. */
  static const TaxiwayStage stage = {TAXIWAY_ABI, sizeof stage, describe, plan, NULL, task};
  return &stage;
}
