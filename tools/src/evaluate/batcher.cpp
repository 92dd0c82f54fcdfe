#include "evaluate/batcher.hpp"

#include <algorithm>
#include <exception>
#include <utility>

#include "r2b2/error.hpp"

namespace r2b2 {

struct Batcher::Request {
  std::vector<Image>& images;
  std::vector<Answer> answers;
  std::exception_ptr failure;
  bool taken = false;
  bool done = false;
  std::condition_variable changed;
};

Batcher::Member::Member(Batcher& batcher) : batcher_(batcher) {
  const std::scoped_lock lock(batcher_.mutex_);
  ++batcher_.working_;
}

Batcher::Member::~Member() {
  const std::scoped_lock lock(batcher_.mutex_);
  --batcher_.working_;
  if (batcher_.ready()) {
    batcher_.waiting_.front()->changed.notify_one();
  }
}

Batcher::Batcher(std::shared_ptr<Classifier> model, int size)
    : Classifier(model->input_shape(), model->classes()), model_(std::move(model)), size_(size) {}

bool Batcher::ready() const {
  return waiting_.size() >= size_ || (!waiting_.empty() && working_ <= 0);
}

std::vector<Answer> Batcher::answer(std::span<const Image> images) {
  // A batch needs its images side by side. Each thread copies its own while they are in the cache,
  // into memory that it keeps, and lends them to the thread that serves the batch.
  thread_local std::vector<Image> copies;
  copies.assign(images.begin(), images.end());
  Request own{copies};
  std::unique_lock lock(mutex_);
  --working_;
  waiting_.push_back(&own);
  own.changed.wait(lock, [&] { return own.done || (!own.taken && ready()); });
  if (!own.done) {
    const std::vector<Request*> batch = std::exchange(waiting_, {});
    for (Request* request : batch) {
      request->taken = true;
    }
    lock.unlock();
    serve(batch);
    lock.lock();
    for (Request* request : batch) {
      ++working_;
      request->done = true;
      request->changed.notify_one();
    }
  }
  if (own.failure) {
    std::rethrow_exception(own.failure);
  }
  return std::move(own.answers);
}

void Batcher::serve(const std::vector<Request*>& batch) {
  std::vector<Image> images;
  const auto swap_images = [&] {
    auto place = images.begin();
    for (Request* request : batch) {
      place = std::swap_ranges(request->images.begin(), request->images.end(), place);
    }
  };
  try {
    for (const Request* request : batch) {
      images.resize(images.size() + request->images.size());
    }
    swap_images();
    const std::vector<Answer> answers = pass_on(*model_, images);
    swap_images();
    auto next = answers.begin();
    for (Request* request : batch) {
      request->answers.assign(next, next + std::ssize(request->images));
      next += std::ssize(request->images);
    }
  } catch (const ModelError&) {
    swap_images();
    // One image's failure must not count against the others.
    for (Request* request : batch) {
      if (batch.size() > 1) {
        serve({request});
      } else {
        request->failure = std::current_exception();
      }
    }
  } catch (...) {
    for (Request* request : batch) {
      request->failure = std::current_exception();
    }
  }
}

}  // namespace r2b2
