name: agreed
