#pragma once

#include <condition_variable>
#include <memory>
#include <mutex>
#include <vector>

#include "r2b2/classifier.hpp"

namespace r2b2 {

/// Lets the queries of several threads share one pass of a model. A query waits until the batch is
/// full, or until every member is waiting too.
class Batcher : public Classifier {
 public:
  /// While one exists, queries wait for its thread. Only such threads may query.
  class Member {
   public:
    explicit Member(Batcher& batcher);
    Member(const Member&) = delete;
    Member& operator=(const Member&) = delete;
    ~Member();

   private:
    Batcher& batcher_;
  };

  Batcher(std::shared_ptr<Classifier> model, int size);

 private:
  struct Request;

  std::vector<Answer> answer(std::span<const Image> images) override;
  [[nodiscard]] bool ready() const;
  void serve(const std::vector<Request*>& batch);

  std::shared_ptr<Classifier> model_;
  std::size_t size_;
  std::mutex mutex_;
  /// Members that are neither waiting nor being answered.
  int working_ = 0;
  std::vector<Request*> waiting_;
};

}  // namespace r2b2
